"""Constants and functions from readings. The equations are solved in full for each trial, so noise cannot bend them."""
