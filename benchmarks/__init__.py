"""Benchmarks and the rerun of the paper. Run each as a module from the top of the repository."""
