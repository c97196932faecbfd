package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/cnfgw/cnfgw/internal/config"
)

func newServeCommand(env config.Env) *cobra.Command {
	var cfg config.Serve
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the gateway",
		Long: `Poll CUCM and serve its changes over gRPC, REST and SOAP on one port.

Beyond loopback, as with --listen :8443, TLS and auth are on unless turned off.

Settings come from flags, then CNFGW_* variables, then the --config file.`,
		Example: "  cnfgw serve --axl-url cucm.example.com --axl-user axl --axl-password-file axl.password",
		Args:    noArguments,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			err = cfg.Load(env)
			logger := cfg.Log.Logger(cmd.ErrOrStderr())
			for _, warning := range cfg.Warnings { // one may explain err
				logger.Warn(warning)
			}
			if err != nil {
				return err
			}
			addr, err := listenAddress(&cfg)
			if err != nil {
				return err
			}
			g, err := openGateway(cmd.Context(), &cfg, addr, logger)
			if err != nil {
				return err
			}
			defer func() { err = errors.Join(err, g.close()) }()
			return g.run(cmd.Context())
		},
	}
	cfg.Bind(cmd.Flags())
	return cmd
}
