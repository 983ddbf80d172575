"""One module per `sooner bench` experiment. A module that defines `EXPERIMENT` is found by itself."""
