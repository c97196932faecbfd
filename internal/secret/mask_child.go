package secret

// MaskChild is Mask for the field name of the element parent, which is "" at the top of
// an object. It builds the path only for the few values that may need it.
func MaskChild(objectType, parent, name, value string) string {
	if isPlain(objectType, value) {
		return value
	}
	return Mask(objectType, parent+"/"+name, value)
}
