"""The wide hidden layer of the spectral network, without torch, so that workers can evaluate it."""
