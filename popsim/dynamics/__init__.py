"""What follows from a model's equations alone: equilibria, bifurcations and the linear speed."""
