"""The methods that the paper compares TFB with."""
