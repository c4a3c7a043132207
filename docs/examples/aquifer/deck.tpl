{
  "west": {{ west }},
  "east": {{ east }},
  "recharge": {{ recharge / 1000 }},
  "pumping": {{ "%.1f" % pumping }}
}
