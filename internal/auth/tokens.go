package auth

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cnfgw/cnfgw/internal/suggest"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

const (
	// strongLength is where guessing becomes hopeless for a random token.
	strongLength = 20
	// holdInterval is how often tokens that are held back get another chance.
	holdInterval = 500 * time.Millisecond
)

// tokenFile is a file of "NAME TOKEN" lines. A nil one has no tokens.
type tokenFile struct {
	path     string
	follower *textfile.Follower
	logger   *slog.Logger
	// limitsAreStale is nil if there is no config file.
	limitsAreStale func() bool
	// tokens are those that work. They are looked up by a keyed digest, so timing tells
	// nothing of a token.
	tokens atomic.Pointer[map[digest]*token]

	// mu orders the reloads of this file and of the config file.
	mu sync.Mutex
	// listed has the file's good lines, including the tokens that are left out or held back.
	listed map[digest]*token
	// limits are those in the config file. Only their names matter here.
	limits map[string]Limit
	// isHolding is set while holdBack keeps a token out.
	isHolding bool
}

type token struct {
	name string
	weak bool
	// life ends when the token leaves the file.
	life   context.Context
	revoke context.CancelFunc
}

func openTokenFile(opts Options, logger *slog.Logger) (*tokenFile, error) {
	path := opts.TokenFile
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	f := &tokenFile{
		path:           path,
		follower:       textfile.NewFollower(path, text),
		logger:         logger.With("file", path),
		limitsAreStale: opts.LimitsAreStale,
		limits:         opts.Limits,
	}
	tokens, err := f.load(text)
	if err != nil {
		return nil, err
	}
	f.tokens.Store(&map[digest]*token{})
	f.apply(tokens)
	return f, nil
}

// load notes what text lists, and returns the tokens that may work, even with an error.
func (f *tokenFile) load(text string) (map[digest]*token, error) {
	listed, err := f.parse(text)
	f.listed = listed
	tokens := maps.Clone(listed)
	return tokens, errors.Join(err, f.dropMisspelt(tokens))
}

// parse returns the good lines even with an error, which never quotes a line.
// A name may have several tokens, so that one can be replaced without a break.
func (f *tokenFile) parse(text string) (map[digest]*token, error) {
	tokens := map[digest]*token{}
	var faults []error
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		if len(words) > 2 && words[2][0] == '#' { // a token may itself begin with #
			words = words[:2]
		}
		switch {
		case len(words) == 0, words[0][0] == '#':
		case len(words) != 2:
			faults = append(faults, fmt.Errorf("%s:%d: a line must be a name, a space and a token", f.path, i+1))
		case strings.ContainsFunc(words[1], func(r rune) bool { return r < '!' || r > '~' }):
			faults = append(faults, fmt.Errorf("%s:%d: a token must be plain ASCII", f.path, i+1))
		case strings.ContainsAny(words[0]+words[1], `"'`), strings.HasSuffix(words[0], ":"), textfile.CheckVisible(words[0]) != nil:
			faults = append(faults, fmt.Errorf("%s:%d: write the name and the token bare, with no quotes, colon or invisible character", f.path, i+1))
		case tokens[digestOf(words[1])] != nil:
			faults = append(faults, fmt.Errorf("%s:%d: an earlier line has the same token", f.path, i+1))
		default:
			tokens[digestOf(words[1])] = &token{name: words[0], weak: len(words[1]) < strongLength}
		}
	}
	return tokens, errors.Join(faults...)
}

// dropMisspelt removes each token that has no limit, if an unused limit has nearly
// the token's name. Such a typo would otherwise let the token read everything.
func (f *tokenFile) dropMisspelt(tokens map[digest]*token) (err error) {
	unused := maps.Clone(f.limits)
	for _, t := range tokens {
		delete(unused, t.name)
	}
	for key, t := range tokens {
		if _, limited := f.limits[t.name]; limited {
			continue
		}
		for name := range unused {
			hint := suggest.Hint(name, []string{t.name})
			if hint != "" {
				delete(tokens, key)
				err = errors.Join(err, fmt.Errorf("the config file limits %q, which %s does not have%s", name, f.path, hint))
			}
		}
	}
	return err
}

// holdBack removes each token of a new name that has no limit, while the config file has
// an edit that is not in force yet. A token without a limit reads everything, and the
// edit may be what gives this token its limit.
func (f *tokenFile) holdBack(tokens map[digest]*token) {
	wasHolding := f.isHolding
	f.isHolding = false
	if f.limitsAreStale == nil || !f.limitsAreStale() {
		return
	}
	for key, t := range tokens {
		if _, limited := f.limits[t.name]; !limited && !f.has(t.name) {
			delete(tokens, key)
			f.isHolding = true
		}
	}
	if f.isHolding && !wasHolding {
		f.logger.Warn("new tokens wait until the edited config file is reloaded, since it may limit them")
	}
}

// retryHeld lets in the tokens that holdBack kept out, as soon as the config file has no
// pending edit. It polls until ctx ends, because an edit that is undone causes no reload.
func (f *tokenFile) retryHeld(ctx context.Context) {
	tick := time.NewTicker(holdInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		f.mu.Lock()
		if f.isHolding {
			_ = f.letIn() // A misspelt limit was logged when its file was read.
		}
		f.mu.Unlock()
	}
}

// apply replaces the tokens, and revokes those that have left the file. A token
// that stays keeps its context, so its open watches go on.
func (f *tokenFile) apply(tokens map[digest]*token) {
	old := *f.tokens.Load()
	weak := 0
	for key, t := range tokens {
		kept := old[key]
		if kept != nil && kept.name == t.name {
			tokens[key] = kept
		} else {
			t.life, t.revoke = context.WithCancel(context.Background())
		}
		if t.weak {
			weak++
		}
	}
	f.tokens.Store(&tokens)
	for key, t := range old {
		if tokens[key] != t {
			t.revoke()
		}
	}
	f.logger.Info("read the token file", "tokens", len(tokens))
	if len(tokens) == 0 {
		f.logger.Warn("the token file has no token")
	}
	if weak > 0 {
		f.logger.Warn("some tokens are short enough to guess: make them with `openssl rand -hex 24`", "count", weak)
	}
}

// follow applies changes to the file until ctx ends. A file with bad lines is
// applied without them. If the old tokens were kept instead, a typo in one line
// would cancel the revocation of another.
func (f *tokenFile) follow(ctx context.Context) {
	var retrying sync.WaitGroup
	defer retrying.Wait()
	if f.limitsAreStale != nil {
		retrying.Go(func() { f.retryHeld(ctx) })
	}
	f.follower.Run(ctx, f.logger, func(text string, readErr error) {
		f.mu.Lock()
		defer f.mu.Unlock()
		tokens, err := f.load(text)
		err = errors.Join(readErr, err)
		if err != nil {
			f.logger.Error("tokens are left out until the file is mended", "error", err)
		}
		f.holdBack(tokens)
		f.apply(tokens)
	})
}

// setLimits lets in the tokens that were left out for a typo that is now mended. It takes
// no token away, because a limit that looks misspelt may be for a token that is yet to come.
func (f *tokenFile) setLimits(limits map[string]Limit) {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.limits = limits
	if err := f.letIn(); err != nil {
		f.logger.Error("a token's limit may be misspelt, and then does not hold", "error", err)
	}
}

// letIn adds the listed tokens that may now work. Its error is about those that are misspelt.
func (f *tokenFile) letIn() error {
	tokens := maps.Clone(f.listed)
	err := f.dropMisspelt(tokens)
	f.holdBack(tokens)
	working := *f.tokens.Load()
	maps.Copy(tokens, working)
	if len(tokens) > len(working) {
		f.apply(tokens)
	}
	return err
}

// has reports whether a token of that name works.
func (f *tokenFile) has(name string) bool {
	if f == nil {
		return false
	}
	for _, t := range *f.tokens.Load() {
		if t.name == name {
			return true
		}
	}
	return false
}

// find returns nil for an unknown token.
func (f *tokenFile) find(key digest, live *livePolicy) *Grant {
	if f == nil {
		return nil
	}
	t := (*f.tokens.Load())[key]
	if t == nil {
		return nil
	}
	grant := live.grant(callerName(tokenPrefix, t.name), func(p *policy) rights { return p.rightsOfToken(t.name) })
	grant.monitor = func(ctx context.Context, end context.CancelCauseFunc) {
		stop := context.AfterFunc(t.life, func() { end(errRevoked) })
		context.AfterFunc(ctx, func() { stop() })
	}
	return grant
}
