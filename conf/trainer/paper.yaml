adam_steps: 1000
lm_steps: 0
learning_rate: 5e-3
batch_size: 200
