"""`cace_prior`: which effects it is for, how it enters the model, and what it did."""
