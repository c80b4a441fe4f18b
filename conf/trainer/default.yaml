# The defaults of fraclap.Trainer.
