"""The cases that compare pytfb with R, stage by stage."""
