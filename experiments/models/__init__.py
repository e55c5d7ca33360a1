"""The models of the benchmarks, as users write them. They are not to be changed to suit the solver."""
