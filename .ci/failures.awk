# Cuts the log of `go test -v` down to what the tests that did not pass printed.
function flush(i) {
	for (i = 1; i <= lines; i++)
		if (!(owner[i] in passed)) print text[i]
	lines = 0
	test = ""
	split("", passed)
}
/^=== (RUN|PAUSE|CONT|NAME)/ { test = $3; next }
/^ *--- PASS/ { passed[$3]; test = ""; next }
/^ *--- FAIL|^panic: / { test = "" }
/^(PASS|FAIL)$/ { next }
/^(ok  |\?   )\t/ { flush(); next }
{ owner[++lines] = test; text[lines] = $0 }
/^FAIL\t/ { flush() }
END { flush() }
