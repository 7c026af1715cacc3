"""The back-off language model: a token's probability follows from the tokens before it."""
