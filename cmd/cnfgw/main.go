// Command cnfgw serves Cisco Unified CM's change queue over gRPC, REST and SOAP.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"google.golang.org/grpc/grpclog"

	"github.com/cnfgw/cnfgw/internal/cli"
	"github.com/cnfgw/cnfgw/internal/config"
)

func main() {
	// gRPC's libraries would print a bare line for each client that hangs up.
	grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, io.Discard, io.Discard))
	os.Exit(run(context.Background(), os.Args[1:], config.ParseEnv(os.Environ()), os.Stdout, os.Stderr))
}

// run carries out a command line, and returns the exit code.
func run(ctx context.Context, args []string, env config.Env, stdout, stderr io.Writer) int {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	// After the first signal, a second one ends the process without waiting for the drain.
	context.AfterFunc(ctx, stop)

	root := newRootCommand(env)
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// Cobra's errors in a command line have no type of their own. They all come
	// before this hook runs, which is how they are told from a command's errors.
	parsed := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		parsed = true
		return config.FromEnv(cmd.Flags(), env)
	}

	cmd, err := root.ExecuteContextC(ctx)
	stoppedBySignal := ctx.Err() != nil && errors.Is(err, context.Canceled)
	if err == nil || stoppedBySignal {
		return 0
	}
	if text := strings.TrimSpace(err.Error()); text != "" {
		fmt.Fprintln(stderr, "cnfgw:", text)
	}
	if failure, ok := errors.AsType[*cli.Error](err); ok {
		return failure.Code
	}
	_, badSetting := errors.AsType[*config.Error](err)
	if badSetting || !parsed {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return cli.ExitUsage
	}
	return cli.ExitFailure
}

func newRootCommand(env config.Env) *cobra.Command {
	root := &cobra.Command{
		Use:   "cnfgw",
		Short: "A gateway for Cisco Unified CM's change queue",
		Long: `cnfgw polls Cisco Unified CM's AXL listChange, keeps the changes, and serves
them over gRPC, REST and SOAP on one port. Try it with 'cnfgw demo'.

Every flag has a variable: --listen is CNFGW_LISTEN. A flag outranks its variable.`,
		Version:       describeBuild(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	changes := newChangesCommand(env)
	watch := newWatchCommand(env)
	diff := newDiffCommand(env)
	search := newSearchCommand(env)
	root.AddCommand(
		changes,
		diff,
		search,
		watch,
		newBackupCommand(),
		newConsumersCommand(env),
		newDemoCommand(env),
		newDoctorCommand(env),
		newDropCommand(),
		newGetCommand(env),
		newMigrateCommand(),
		newServeCommand(env),
		newSimulateCommand(env),
		newStatusCommand(env),
		newTypesCommand(),
		newVersionCommand(),
	)
	root.SetVersionTemplate("cnfgw {{.Version}}\n")
	root.SetGlobalNormalizationFunc(flagName)
	changes.SetGlobalNormalizationFunc(queryFlagName)
	diff.SetGlobalNormalizationFunc(queryFlagName)
	search.SetGlobalNormalizationFunc(queryFlagName)
	watch.SetGlobalNormalizationFunc(queryFlagName)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return config.FlagError(cmd.Flags(), err)
	})
	return root
}

// flagName lets a flag be written with underscores in place of dashes.
func flagName(_ *pflag.FlagSet, name string) pflag.NormalizedName {
	return pflag.NormalizedName(strings.ReplaceAll(name, "_", "-"))
}

// noArguments is like cobra.NoArgs, but its error does not quote the argument,
// which may be the rest of a password that has a space.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes only flags; quote a value that has spaces, and turn a switch off with --name=false", cmd.Name())
	}
	return nil
}

// badFlag is an error in the command line, which exits with cli.ExitUsage.
func badFlag(name, format string, args ...any) error {
	return &config.Error{Where: "--" + name, Err: fmt.Errorf(format, args...)}
}
