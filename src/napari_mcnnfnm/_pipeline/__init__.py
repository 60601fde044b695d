"""The options, the stages that are fitted to an image, and the pipeline that runs them."""
