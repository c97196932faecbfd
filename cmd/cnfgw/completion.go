package main

import (
	"strings"

	"github.com/spf13/cobra"
)

// completeWords has the shell offer words, and no files, for the flags.
func completeWords(cmd *cobra.Command, words []string, flags ...string) {
	for _, name := range flags {
		err := cmd.RegisterFlagCompletionFunc(name, func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
			return completions(words, typed), cobra.ShellCompDirectiveNoFileComp
		})
		if err != nil {
			panic(err) // the flag is misnamed
		}
	}
}

// completions finishes the last item of a list, in any letter case. It keeps
// what was typed, since shells drop an offer that begins differently.
func completions(words []string, typed string) (offers []string) {
	last := typed[strings.LastIndex(typed, ",")+1:]
	for _, word := range words {
		if len(last) <= len(word) && strings.EqualFold(word[:len(last)], last) {
			offers = append(offers, typed+word[len(last):])
		}
	}
	return offers
}
