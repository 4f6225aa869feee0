"""Problems with more coordinates than any grid can hold: a trained network, or a family of ordinary solves."""
