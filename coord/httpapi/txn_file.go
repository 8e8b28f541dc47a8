package httpapi

import "rubicon/coord/api"

// DecodeTxn reads the JSON of a transaction as a node does, so that a file and a body are held to the same rules.
func DecodeTxn(text []byte) (api.TxnRequest, error) {
	var txn api.TxnRequest
	err := decodeJSON(text, &txn)
	return txn, err
}
