package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/config"
	"github.com/cnfgw/cnfgw/internal/doctor"
)

func newDoctorCommand(env config.Env) *cobra.Command {
	var cfg config.Serve
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check each step to CUCM, and say how to mend the first that fails",
		Long: `Check name, connection, certificate, login, role, version and listChange for
every cluster in serve's settings. It changes nothing, on CUCM or on disk.

A run makes at most one failed login, which counts toward the account's lockout.`,
		Example: "  cnfgw doctor --axl-url cucm.example.com --axl-user axl --axl-password-file axl.password",
		Args:    noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			err := cfg.Load(env)
			logger := cfg.Log.Logger(cmd.ErrOrStderr())
			for _, warning := range cfg.Warnings { // one may explain err
				logger.Warn(warning)
			}
			if err != nil {
				return err
			}
			clusters, err := doctorClusters(cfg.Clusters)
			if err != nil {
				return err
			}
			d := doctor.Doctor{Out: cmd.OutOrStdout()}
			var unwell []string
			for _, c := range clusters {
				if !d.Check(cmd.Context(), c) {
					unwell = append(unwell, c.Name)
				}
			}
			if len(unwell) > 0 {
				return fmt.Errorf("the checks did not pass for: %s", strings.Join(unwell, ", "))
			}
			return nil
		},
	}
	cfg.Bind(cmd.Flags())
	return cmd
}

// doctorClusters judges every cluster's settings before any is contacted.
func doctorClusters(settings []*config.Cluster) (clusters []doctor.Cluster, err error) {
	for _, c := range settings {
		cfg, err := axlConfig(c)
		if err != nil {
			return nil, err
		}
		clusters = append(clusters, doctor.Cluster{
			Name: c.Name, Client: axl.NewClient(cfg), Address: cfg.URL.Host, Plain: cfg.URL.Scheme == "http", User: c.User,
			TLS: axl.TLSOptions{CAFile: c.CAFile, Fingerprint: c.Fingerprint, Insecure: c.Insecure, Legacy: c.LegacyTLS},
		})
	}
	return clusters, nil
}
