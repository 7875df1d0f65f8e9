# A recipe that uses objectives.py, which is in the working folder.
base: default
objective: objectives:low_energy
link_attributes: [energy]
