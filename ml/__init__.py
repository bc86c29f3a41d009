"""Machine learning on waveforms. It sits between the solvers and the product, and holds no model yet."""
