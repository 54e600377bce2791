# For `hrvae sweep`, or for `wandb sweep` and `wandb agent`.
program: hrvae
command: ["${env}", "${program}", fit, "${args}"]
method: random
run_cap: 12
metric: {name: structure, goal: maximize}
parameters:
  arch: {value: lstm}
  reserve: {value: 0.25}
  train.lr: {distribution: log_uniform_values, min: 3.0e-4, max: 1.0e-2}
  model.hidden: {distribution: q_uniform, min: 8, max: 32, q: 4}
  cluster.method: {values: [gmm, kmeans]}
