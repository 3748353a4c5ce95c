mosek <- function(problem, opts = list()) {
  unknown <- setdiff(names(problem), c("sense", "c", "A", "bc", "bx", "cones", "dparam", "iparam"))
  if (length(unknown)) stop("the Rmosek stand-in cannot solve: ", toString(unknown))
  if (any(problem$bc[1, ] != problem$bc[2, ])) stop("the Rmosek stand-in takes equality rows only")
  if (anyDuplicated(unlist(problem$cones[2, ]))) stop("as in MOSEK, a variable can be in only one cone")
  # MOSEK rescales a problem by itself. Here each pass takes its units from the solution before.
  units <- rep(1, length(problem$c))
  for (pass in 1:5) {
    solution <- solve_in_units(problem, units)
    optimal <- solution$retcodes[["exitFlag"]] == 0
    if (optimal && pass > 1 || !all(is.finite(solution$x))) break
    units <- units_of(problem, solution$x)
  }
  found <- list(xx = solution$x, solsta = if (optimal) "OPTIMAL" else "UNKNOWN")
  list(response = list(code = 0, msg = solution$infostring), sol = list(itr = found))
}

# Units in which every cone is still the same cone, and its leading variables are about 1. A plain cone
# may end at its apex, so none gets a smaller unit than the smallest rotated cone.
units_of <- function(problem, x) {
  units <- rep(NA, length(x))
  for (members in problem$cones[2, problem$cones[1, ] == "RQUAD"]) {
    size <- pmax(abs(x[members[1:2]]), 1e-100)
    units[members] <- c(size, rep(sqrt(prod(size)), length(members) - 2))
  }
  least <- min(units[vapply(problem$cones[2, problem$cones[1, ] == "RQUAD"], `[`, 1, 3)])
  for (members in problem$cones[2, problem$cones[1, ] == "QUAD"]) units[members] <- max(abs(x[members[1]]), least)
  ifelse(is.na(units), pmax(abs(x), least), units)
}

# ECOS wants A x = b, and h - G x in a product of cones with the orthant first.
solve_in_units <- function(problem, units) {
  sparse <- function(x) methods::as(methods::as(x, "CsparseMatrix"), "generalMatrix")
  pick <- function(variables) sparse(Diagonal(length(units)))[variables, , drop = FALSE]
  lower <- problem$bx[1, ] / units
  upper <- problem$bx[2, ] / units
  fixed <- which(lower == upper)
  above <- setdiff(which(is.finite(lower)), fixed)
  below <- setdiff(which(is.finite(upper)), fixed)
  cones <- lapply(seq_len(ncol(problem$cones)), function(k) {
    rows <- pick(problem$cones[[2, k]])
    switch(problem$cones[[1, k]],
      QUAD = rows,
      # 2ab >= |z|^2 is a plain cone in (a + b, a - b) / sqrt(2).
      RQUAD = rbind(matrix(c(1, 1, 1, -1) / sqrt(2), 2) %*% rows[1:2, ], rows[-(1:2), , drop = FALSE]),
      stop("the Rmosek stand-in has no cone ", problem$cones[[1, k]])
    )
  })
  sizes <- vapply(cones, nrow, integer(1))
  A <- sparse(problem$A) %*% Diagonal(x = units)
  row_units <- pmax(sqrt(rowSums(A^2)), 1e-300)
  cost <- as.numeric(problem$c) * units * if (startsWith(problem$sense, "max")) -1 else 1
  solution <- ECOSolveR::ECOS_csolve(
    c = cost / max(abs(cost)),
    G = sparse(do.call(rbind, c(list(-pick(above), pick(below)), lapply(cones, `-`)))),
    h = c(-lower[above], upper[below], numeric(sum(sizes))),
    dims = list(l = length(above) + length(below), q = sizes, e = 0L),
    A = sparse(rbind(Diagonal(x = 1 / row_units) %*% A, pick(fixed))),
    b = c(problem$bc[1, ] / row_units, lower[fixed]),
    control = ECOSolveR::ecos.control(maxit = 200L, feastol = 1e-9, reltol = 1e-9, abstol = 1e-9)
  )
  solution$x <- solution$x * units
  solution
}
