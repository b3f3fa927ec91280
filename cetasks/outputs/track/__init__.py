"""The tables, report and figure of a jet's kinematics."""
