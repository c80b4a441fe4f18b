# The defaults of fraclap.Sampler: the fast walk.
