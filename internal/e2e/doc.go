// Package e2e tests the built cnfgw binary, as a process of its own, against a
// simulated CUCM on loopback.
package e2e
