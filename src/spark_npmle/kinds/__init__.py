"""The kinds of model. Each folder holds one kind's options, maths, steps, tables and views."""
