package store

import (
	"strconv"
	"strings"
)

// storable changes text that PostgreSQL would refuse into text that matches nothing.
func storable(text string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFE"), "\x00", "\uFFFE")
}

// listStep is how many values one query's list takes.
const listStep = 500

// inList adds values to args, and returns their placeholders as an SQL list.
func inList(args []any, values []string) (list string, all []any) {
	for _, v := range values {
		args = append(args, storable(v))
	}
	return lastPlaceholders(args, len(values)), args
}

// seqList is inList for sequence numbers. It repeats the last one up to a power of two,
// so that the engines have few distinct statements to prepare and keep.
func seqList(args []any, seqs []uint64) (list string, all []any) {
	size := 1
	for size < len(seqs) {
		size *= 2
	}
	for i := range size {
		args = append(args, seqs[min(i, len(seqs)-1)])
	}
	return lastPlaceholders(args, size), args
}

// lastPlaceholders returns the placeholders of the last n args, as in "($3, $4)".
func lastPlaceholders(args []any, n int) string {
	placeholders := make([]string, n)
	for i := range placeholders {
		placeholders[i] = "$" + strconv.Itoa(len(args)-n+i+1)
	}
	return "(" + strings.Join(placeholders, ", ") + ")"
}
