"""The model by groups and time: it predicts the next period of each group."""
