** A cantilever for CalculiX.
*NODE, NSET=AXIS
{% for k in range(41) -%}
{{ k + 1 }}, {{ "%.4f" % (length * k / 40) }}, 0, 0
{% endfor -%}
*ELEMENT, TYPE=B32R, ELSET=BEAM
{% for k in range(20) -%}
{{ k + 1 }}, {{ 2 * k + 1 }}, {{ 2 * k + 2 }}, {{ 2 * k + 3 }}
{% endfor -%}
*MATERIAL, NAME=STEEL
*ELASTIC
{{ "%.6e" % E }}, 0
*BEAM SECTION, ELSET=BEAM, MATERIAL=STEEL, SECTION=RECT
{{ "%.3f" % width }}, {{ "%.3f" % height }}
0, 0, 1
*BOUNDARY
1, 1, 6
*STEP
*STATIC
*CLOAD
41, 2, {{ "%.2f" % load }}
*NODE PRINT, NSET=AXIS
U
*END STEP
