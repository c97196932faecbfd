package gateway

import (
	"context"
	"errors"
	"log/slog"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/config"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

// newGate makes a gate that knows no cluster yet. There is a gate even with auth
// off, since the gate also keeps callers from locking accounts on CUCM.
func newGate(cfg *config.Serve, security config.Security, logger *slog.Logger) (*auth.Gate, error) {
	opts := auth.Options{
		Enabled:      security.Auth,
		OIDCIssuer:   cfg.Auth.OIDCIssuer,
		OIDCAudience: cfg.Auth.OIDCAudience,
		Logger:       logger,
	}
	// An error from auth.New does not say which option was wrong, so the issuer
	// is first tried without the token file.
	if _, err := auth.New(opts); err != nil {
		return nil, cfg.Invalid("oidc-issuer", err)
	}

	var err error
	if cfg.Auth.OIDCCAFile != "" {
		opts.OIDCRoots, err = textfile.ReadRoots(cfg.Auth.OIDCCAFile)
		if err != nil {
			return nil, cfg.Invalid("oidc-ca-file", err)
		}
	}
	opts.Limits, opts.Rules, err = limitsAndRules(cfg.Auth.Tokens, cfg.Auth.OIDCRules)
	if err != nil {
		return nil, err
	}
	opts.TokenFile = cfg.Auth.TokenFile
	if cfg.Follower != nil {
		opts.LimitsAreStale = cfg.Follower.IsAhead
	}
	gate, err := auth.New(opts)
	if err != nil {
		return nil, cfg.Invalid("token-file", err)
	}
	return gate, nil
}

// limitsAndRules returns each token's limit by its name, and the rules, as the gate takes them.
func limitsAndRules(tokens []*config.Token, oidcRules []*config.OIDCRule) (map[string]auth.Limit, []auth.Rule, error) {
	limits := map[string]auth.Limit{}
	for _, token := range tokens {
		limit, err := gateLimit(token.Limit)
		if err != nil {
			return nil, nil, err
		}
		limits[token.Name] = limit
	}
	var rules []auth.Rule
	for _, rule := range oidcRules {
		limit, err := gateLimit(rule.Limit)
		if err != nil {
			return nil, nil, err
		}
		rules = append(rules, auth.Rule{Claim: rule.Claim, Value: rule.Value, Limit: limit})
	}
	return limits, rules, nil
}

// gateLimit spells a limit's types as AXL does.
func gateLimit(limit config.Limit) (auth.Limit, error) {
	types, err := FindTypes(limit.Types)
	if err != nil {
		return auth.Limit{}, limit.Invalid("types", err)
	}
	return auth.Limit{Clusters: limit.Clusters, Types: types, Admin: limit.Admin}, nil
}

// followConfig gives the gate the config file's tokens and rules each time that the file
// changes, until ctx ends.
func (g *Gateway) followConfig(ctx context.Context) {
	if g.cfg.Follower == nil || !g.security.Auth {
		return
	}
	logger := g.logger.With("file", g.cfg.File())
	g.cfg.Follower.Run(ctx, logger, func(text string, err error) {
		if err == nil {
			err = g.reloadGate(text, logger)
		}
		if err != nil {
			logger.Error("cannot reload the config file, so the old tokens and oidc-rules stay", "error", err)
		}
	})
}

func (g *Gateway) reloadGate(text string, logger *slog.Logger) error {
	tokens, oidcRules, err := g.cfg.Reread(text)
	if err != nil {
		return err
	}
	limits, rules, err := limitsAndRules(tokens, oidcRules)
	if err != nil {
		return err
	}
	g.gate.Reload(limits, rules, logger)
	g.cfg.Follower.Accept(text)
	return nil
}

// keepSessionKey has the gate keep its key for session cookies in the store. A
// key that could not be saved, as on a full disk, does not stop the start.
func (g *Gateway) keepSessionKey(ctx context.Context) error {
	err := g.gate.KeepSessionKey(ctx, g.db.Note("session-key"))
	if errors.Is(err, auth.ErrKeyNotSaved) {
		g.logger.Warn(err.Error())
		return nil
	}
	return err
}

// addToGate lets the gate check callers' CUCM accounts with the cluster.
func (g *Gateway) addToGate(c *cluster) {
	accounts := auth.Cluster{
		Name:     c.Name,
		User:     c.User,
		Password: c.Password,
		Refused:  c.client.PasswordRefused,
		Login:    c.client.CheckLogin,
	}
	if g.db.Shared() {
		accounts.Shared = g.db.Note("caller-refusals/" + c.Name)
	}
	g.gate.AddCluster(accounts, g.logger)
}
