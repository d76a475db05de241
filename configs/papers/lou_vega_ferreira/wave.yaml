# Figure 6. These are the model's defaults: r 2, sigma 0.35, p 0.05.
model: ide_allee
