package replica

import (
	"encoding/json"
	"maps"
	"time"
)

// board is how replicas learn of each other. It has a post for each, by its id, and is
// kept as JSON in one note of the store.
type board map[int64]post

// post is what one replica says of itself. No other replica changes it.
type post struct {
	Time time.Time `json:"time"`
	// Leads names the clusters that it leads.
	Leads []string `json:"leads,omitempty"`
	// Wants names a cluster that it would take over, which keeps others from asking for it.
	Wants string `json:"wants,omitempty"`
	// Ready means that the CUCM of that cluster has answered this replica.
	Ready bool `json:"ready,omitempty"`
}

// decodeBoard leaves out the posts of replicas that have gone. It takes an unreadable
// board for an empty one, since every replica soon posts again.
func decodeBoard(encoded []byte) board {
	var b board
	if json.Unmarshal(encoded, &b) != nil || b == nil {
		return board{}
	}
	// If clocks disagree, replicas overlook each other, and leases stay where they are.
	maps.DeleteFunc(b, func(_ int64, p post) bool { return time.Since(p.Time).Abs() > postLife })
	return b
}

func (b board) isWanted(cluster string) bool {
	for _, p := range b {
		if p.Wants == cluster {
			return true
		}
	}
	return false
}

// evensOut reports whether a move from one replica to another leaves them more even.
// Every move thus brings the replicas nearer to rest, and a lone cluster never moves.
func evensOut(from, to post) bool {
	return len(from.Leads) >= len(to.Leads)+2
}
