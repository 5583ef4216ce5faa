"""Internal: what a fit produces: the estimate, the fitted model, and what follows from them."""
