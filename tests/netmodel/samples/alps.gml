graph [
  label "Alps"
  node [
    id 0
    label "Zürich"
    Latitude 47.37
    Longitude 8.54
  ]
  node [
    id 1
    label "Bern"
    Latitude 46.95
    Longitude 7.45
  ]
  node [
    id 2
    label "NO"
    Latitude 45.46
    Longitude 9.19
  ]
  edge [
    source 0
    target 1
    LinkSpeedRaw 10000000000.0
  ]
  edge [
    source 0
    target 1
    LinkSpeed "2.5"
    LinkSpeedUnits "G"
  ]
  edge [
    source 1
    target 2
    LinkLabel "Leased, 100 Mbit/s"
  ]
]
