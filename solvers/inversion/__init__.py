"""The joint inversion for hypocentres, velocities and station terms. From the top: rivals, fit, descent, objective."""
