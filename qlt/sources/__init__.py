"""Where counts come from. A source returns an ``Acquisition`` and knows no estimator."""
