awk "BEGIN { printf \"twice = %.12g\\nthrice = %.12g\\n\", 2 * $1 * ${GAIN:-1}, 3 * $1 }"
