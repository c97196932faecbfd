package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/cnfgw/cnfgw/client"
	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// Follow the changes to phones, and go on past any that were missed.
func ExampleClient_Watch() {
	address, stop := startExampleGateway() // yours is like "https://cnf.example.com:8443"
	defer stop()

	c, err := client.New(address, client.Options{})
	if err != nil {
		log.Print(err)
		return
	}
	defer c.Close()

	req := &cnfv1.WatchChangesRequest{Types: []string{"Phone"}}
	for {
		for batch, err := range c.Watch(context.Background(), req) {
			if missed, ok := errors.AsType[*client.MissedError](err); ok {
				fmt.Println("resynchronise:", missed.Reason)
				req.Cursor = missed.ResumeCursor
				break
			}
			if err != nil {
				fmt.Println("giving up:", err)
				return
			}
			for _, change := range batch.GetChanges() {
				fmt.Println(change.GetAction(), change.GetName())
			}
			// Store batch.GetNextCursor() here, to start from it next time.
		}
	}
	// Output:
	// ACTION_ADD SEP001122334455
	// resynchronise: GAP
	// ACTION_REMOVE SEP001122334455
	// giving up: rpc error: code = Unauthenticated desc = the token was withdrawn
}
