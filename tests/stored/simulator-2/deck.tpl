well,head
west,{{ "%.3f" % k }}
east,{{ 2 * k }}
