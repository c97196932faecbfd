package auth

func init() { hashRounds = 10 }
