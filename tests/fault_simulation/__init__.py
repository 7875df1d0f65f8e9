"""A deterministic simulation of the controller under faults. See docs/fault-simulation.md.

| Part | Job |
|---|---|
| `model/` | The clock, switches, cables, hosts and controller processes |
| `steps/` | What can be done to them: faults, and what hosts and operators do |
| `invariants/` | What must hold after every event, and once the faults have stopped |
| `scenario.py` | A network and a list of steps, drawn from a seed |
| `runner.py` | Plays a scenario, and checks the invariants |
| `shrinking.py` | Cuts a failing scenario down to the steps that matter |
"""
