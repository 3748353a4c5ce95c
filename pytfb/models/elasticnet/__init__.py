"""The elastic net, as R's glmnet and cv.glmnet fit it."""
