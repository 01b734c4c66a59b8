"""The pipeline's last step, which improves the first labels on the graph itself.

Each module gives one value of `refine` its policy, around a family of `algorithms`.
"""
