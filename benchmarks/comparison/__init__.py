"""pytfb.estimate() beside DoubleML, on the same draws."""
