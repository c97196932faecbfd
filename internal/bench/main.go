// Command bench measures cnfgw beside etcd, NATS JetStream and plain Go
// handlers, each a process of its own on loopback, and prints a Markdown table.
// It runs on Linux:
//
//	go -C internal/bench run .
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"time"

	"github.com/cnfgw/cnfgw/internal/store/pgtest"
)

// row is one kind of work, which gives a few lines of the table.
type row struct {
	name    string
	measure func(*bench) ([]line, error)
}

func rows() []row {
	return slices.Concat(burstRows(), catchUpRows(), pageRows(), latencyRows(), idleRows(), storeRows(), replicaRows())
}

func main() {
	log.SetFlags(log.Ltime)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	if len(os.Args) == 3 && os.Args[1] == "baseline" {
		return serveBaseline(ctx, os.Args[2])
	}
	b := &bench{ctx: ctx, known: map[string]result{}}
	cache, _ := os.UserCacheDir() // without one, the default is relative
	only := flag.String("only", "", "run the rows whose names match this `regexp`")
	list := flag.Bool("list", false, "print the rows' names")
	flag.IntVar(&b.runs, "runs", 5, "runs of which to take the median")
	flag.Float64Var(&b.scale, "scale", 1, "multiplies the watchers, the backlog and the stores; targets are set for 1")
	flag.BoolVar(&b.peers, "peers", true, "measure etcd, JetStream and the plain handlers too")
	flag.StringVar(&b.binary, "binary", "", "the cnfgw to measure, instead of building one")
	flag.StringVar(&b.data, "data", filepath.Join(cache, "cnfgw-bench"), "`folder` for binaries, cached stores and the servers' files; put it on a real disk")
	flag.StringVar(&b.postgres, "postgres", os.Getenv(pgtest.Variable), "`folder` of PostgreSQL's initdb and pg_ctl, for the replica rows; or set "+pgtest.Variable)
	flag.StringVar(&b.profiles, "profile", "", "write CPU and heap profiles of cnfgw's measured spans to this `folder`")
	flag.DurationVar(&b.timeout, "timeout", 5*time.Minute, "the longest that one server may run")
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("unexpected argument %q: choose rows with -only", flag.Arg(0))
	case b.runs < 1 || !(b.scale > 0):
		return errors.New("-runs and -scale must be above 0")
	case b.profiles != "" && b.binary != "":
		return errors.New("-profile needs a build of its own: leave out -binary")
	}
	pattern, err := regexp.Compile(*only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	chosen := slices.DeleteFunc(rows(), func(r row) bool { return !pattern.MatchString(r.name) })
	if len(chosen) == 0 {
		return fmt.Errorf("no row matches %q: see -list", *only)
	}
	if *list {
		for _, r := range chosen {
			fmt.Println(r.name)
		}
		return nil
	}
	if err := os.MkdirAll(b.data, 0o700); err != nil {
		return err
	}
	if b.data, err = filepath.Abs(b.data); err != nil {
		return err
	}
	if b.work, err = os.MkdirTemp(b.data, "run"); err != nil {
		return err
	}
	defer os.RemoveAll(b.work)
	if err := b.buildGateway(); err != nil {
		return err
	}
	return b.report(chosen)
}

// report prints each row as it ends, and goes on past one that fails.
func (b *bench) report(chosen []row) error {
	began := time.Now()
	var failures []error
	fmt.Print(tableHead)
	for _, r := range chosen {
		b.row = r.name
		lines, err := r.measure(b)
		if b.ctx.Err() != nil {
			return b.ctx.Err()
		}
		if errors.Is(err, errNoPostgres) {
			fmt.Printf("| `%s`: %v | | | | | | skipped |\n", r.name, err)
			continue
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", r.name, err))
			log.Printf("%s: %v", r.name, err)
			fmt.Printf("| `%s` | | | | | | **failed** |\n", r.name)
			continue
		}
		fmt.Print(formatRow(r.name, lines))
	}
	fmt.Print(b.notes(time.Since(began)))
	return errors.Join(failures...)
}
