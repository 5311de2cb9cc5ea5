format: jb-book
root: chapters/index
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: chapters/01_one_crowd
      - file: chapters/02_river
      - file: chapters/03_profiles
      - file: chapters/04_critical_densities
      - file: chapters/05_looking_ahead
      - file: chapters/06_nash
  # A part without a caption goes on under the one before, and chapters count on across parts.
  - chapters:
      - file: chapters/interlude_waves
  - numbered: 1
    chapters:
      - file: chapters/07_solvers
      - file: chapters/08_two_crowds
  - caption: Beyond it
    numbered: 1
    chapters:
      - file: chapters/09_floor_plan
      - file: chapters/10_real_crowds
      - file: chapters/11_parameter_studies
      - file: chapters/12_own_model
      - file: chapters/13_grid_games
      - file: chapters/14_lanes
      - file: chapters/15_foresight
      - file: chapters/16_locks
  - chapters:
      - file: chapters/14_open_questions
  - caption: Reference
    chapters:
      - file: chapters/reference/paper
      - file: chapters/reference/symbols
      - file: chapters/reference/scenario
      - file: chapters/reference/results
      - file: chapters/reference/command_line
      - file: chapters/reference/api
      - file: chapters/reference/accuracy
      - file: chapters/reference/fast_methods
      - file: chapters/reference/performance
      - file: chapters/reference/architecture
      - file: chapters/reference/bibliography
