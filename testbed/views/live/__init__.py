"""The live page: a Bokeh server in a process of its own."""
