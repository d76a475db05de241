# After Robertson (1966), "The solution of a set of reaction rate equations".
# The usual test of a stiff solver: its rates span nine powers of ten, as in a fast infection
# within a slow life cycle. B settles within a hundredth of a time unit, and A takes millions.
model:
  name: robertson
  about: A stiff chain of reactions
  state: [A, B, C]
  rate:
    A: -0.04 * A + 1e4 * B * C
    B: 0.04 * A - 1e4 * B * C - 3e7 * B^2
    C: 3e7 * B^2
initial: {A: 1, B: 0, C: 0}
dt: 40
steps: 100
metrics:
  persists: {level: 1%}
