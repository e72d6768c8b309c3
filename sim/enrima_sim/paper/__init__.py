"""The results of Rocha, Siddiqui and Stadler (2015), by that paper's own accounting."""
