package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// version is set by a release's build, with -ldflags "-X main.version=v1.2.3".
var version string

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version, the commit and the Go version",
		Args:  noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "cnfgw", cmd.Root().Version)
			return err
		},
	}
}

// describeBuild gives "v1.2.3 (commit 0123456789ab, go1.26.0, linux/amd64)".
func describeBuild() string {
	name, details := version, []string{runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		if name == "" && info.Main.Version != "(devel)" {
			name = info.Main.Version
		}
		for _, s := range info.Settings {
			if s.Key == "vcs.revision" {
				details = append([]string{fmt.Sprintf("commit %.12s", s.Value)}, details...)
			}
		}
	}
	if name == "" {
		name = "devel"
	}
	return fmt.Sprintf("%s (%s)", name, strings.Join(details, ", "))
}
