package simulator

import (
	"fmt"
	"strings"
)

// kinds are the stored types. Their fields are a part of the schema's, chosen
// from those that 11.0 to 15.0 have in common.
var kinds = []*kind{
	phoneKind, userKind, lineKind,
	{
		name: "DevicePool", keys: []string{"name"}, criteria: []string{"name", "callManagerGroupName", "regionName"},
		fields: []*field{
			blank("name"), named("dateTimeSettingName", "CMLocal"), named("callManagerGroupName", "Default"),
			named("mediaResourceListName", ""), ref("regionName", "Region"), named("srstName", "Disable"),
			plain("connectionMonitorDuration", "-1"), ref("locationName", "Location"),
			ref("physicalLocationName", "PhysicalLocation"), plain("revertPriority", "Default"),
		},
	},
	{
		name: "RoutePartition", keys: []string{"name"}, criteria: []string{"name", "description"},
		fields: []*field{
			blank("name"), blank("description"), named("timeScheduleIdName", ""),
			plain("useOriginatingDeviceTimeZone", "true"), plain("timeZone", "Etc/GMT"), plain("partitionUsage", "General"),
		},
	},
	{
		name: "Css", keys: []string{"name"}, criteria: []string{"name", "description", "partitionUsage"},
		fields: []*field{
			blank("description"), derived("clause", partitionClause),
			listOf("members", group("member",
				ref("routePartitionName", "RoutePartition").with(weak|essential), blank("index")).with(identified)),
			plain("partitionUsage", "General"), blank("name"),
		},
	},
	{
		name: "Location", keys: []string{"name"}, criteria: []string{"name"},
		fields: []*field{
			blank("name"), plain("withinAudioBandwidth", "0"), plain("withinVideoBandwidth", "0"), plain("withinImmersiveKbits", "0"),
		},
	},
	{
		name: "PhysicalLocation", keys: []string{"name"}, criteria: []string{"name", "description"},
		fields: []*field{blank("name"), blank("description")},
	},
	{
		name: "Region", keys: []string{"name"}, criteria: []string{"name"},
		fields: []*field{blank("name")},
	},
	patternKind("RoutePattern", "Route"),
	patternKind("TransPattern", "Translation", ref("callingSearchSpaceName", "Css")),
	{
		name: "IpPhoneServices", keys: []string{"serviceName"}, criteria: []string{"serviceName", "serviceDescription"},
		fields: []*field{
			blank("serviceName"), blank("asciiServiceName"), blank("serviceDescription"), blank("serviceUrl"),
			blank("secureServiceUrl"), plain("serviceCategory", "XML Service"), plain("serviceType", "Standard IP Phone Service"),
			blank("serviceVendor"), blank("serviceVersion"), plain("enabled", "true"), plain("enterpriseSubscription", "false"),
		},
	},
	{
		name: "FacInfo", keys: []string{"name"}, criteria: []string{"name", "code", "authorizationLevel"},
		fields: []*field{blank("name"), blank("code"), plain("authorizationLevel", "0")},
	},
}

var phoneKind = &kind{
	name: "Phone", keys: []string{"name"},
	criteria: []string{"name", "description", "protocol", "callingSearchSpaceName", "devicePoolName", "securityProfileName"},
	fields: []*field{
		blank("name"), blank("description"), plain("product", defaultProduct), derived("model", phoneModel),
		plain("class", "Phone"), plain("protocol", "SIP"), plain("protocolSide", "User"),
		ref("callingSearchSpaceName", "Css"), ref("devicePoolName", "DevicePool"), named("commonDeviceConfigName", ""),
		named("commonPhoneConfigName", "Standard Common Phone Profile"), plain("networkLocation", "Use System Default"),
		ref("locationName", "Location"), named("mediaResourceListName", ""),
		blank("networkHoldMohAudioSourceId"), blank("userHoldMohAudioSourceId"),
		ref("automatedAlternateRoutingCssName", "Css"), named("aarNeighborhoodName", ""), blank("loadInformation"),
		blank("vendorConfig").with(freeForm | unlisted), derived("versionStamp", versionStamp).with(unlisted),
		plain("traceFlag", "false"), plain("mlppIndicationStatus", "Default"), plain("preemption", "Default"),
		plain("useTrustedRelayPoint", "Default"), plain("retryVideoCallAsAudio", "true"),
		named("securityProfileName", "Standard SIP Non-Secure Profile"), named("sipProfileName", "Standard SIP Profile"),
		ref("cgpnTransformationCssName", "Css"), plain("useDevicePoolCgpnTransformCss", "true"),
		named("geoLocationName", ""), named("geoLocationFilterName", ""), plain("sendGeoLocation", "false"),
		listOf("lines", group("line",
			blank("index"), blank("label"), blank("display"), ref("dirn", "Line").with(byKeys|weak|essential),
			plain("ringSetting", "Use System Default"), plain("consecutiveRingSetting", "Use System Default"),
			blank("displayAscii"), blank("e164Mask"), plain("mwlPolicy", "Use System Policy"),
			plain("maxNumCalls", "4"), plain("busyTrigger", "2"),
			group("callInfoDisplay", plain("callerName", "true"), plain("callerNumber", "false"),
				plain("redirectedNumber", "false"), plain("dialedNumber", "true")),
			named("recordingProfileName", ""), ref("monitoringCssName", "Css"),
			plain("recordingFlag", "Call Recording Disabled"), plain("audibleMwi", "Default"), plain("partitionUsage", "General"),
			listOf("associatedEndusers", group("enduser", ref("userId", "User").with(bare|weak|essential))),
			plain("missedCallLogging", "true"),
		).with(identified)),
		plain("numberOfButtons", "10"), named("phoneTemplateName", "Universal Device Template Button Layout"),
		listOf("speeddials", group("speeddial", blank("dirn"), blank("label"), blank("index"))),
		plain("ringSettingIdleBlfAudibleAlert", "Default"), plain("ringSettingBusyBlfAudibleAlert", "Default"),
		blank("userLocale"), blank("networkLocale"), blank("idleTimeout"), blank("authenticationUrl"), blank("directoryUrl"),
		blank("idleUrl"), blank("informationUrl"), blank("messagesUrl"), blank("proxyServerUrl"), blank("servicesUrl"),
		listOf("services", group("service",
			ref("telecasterServiceName", "IpPhoneServices").with(weak|essential), blank("name"), blank("url"),
			plain("urlButtonIndex", "0"), blank("urlLabel"),
		).with(identified)),
		named("softkeyTemplateName", ""), plain("enableExtensionMobility", "false"),
		plain("singleButtonBarge", "Default"), plain("joinAcrossLines", "Default"), plain("builtInBridgeStatus", "Default"),
		plain("callInfoPrivacyStatus", "Default"), plain("hlogStatus", "On"), ref("ownerUserName", "User").with(weak),
		plain("ignorePresentationIndicators", "false"), plain("packetCaptureMode", "None"), plain("packetCaptureDuration", "0"),
		ref("subscribeCallingSearchSpaceName", "Css"), ref("rerouteCallingSearchSpaceName", "Css"),
		plain("allowCtiControlFlag", "true"), named("presenceGroupName", "Standard Presence group"),
		plain("unattendedPort", "false"), plain("requireDtmfReception", "false"), plain("rfc2833Disabled", "false"),
		plain("certificateOperation", "No Pending Operation"), blank("authenticationString"),
		plain("deviceMobilityMode", "Default"), plain("remoteDevice", "false"), plain("dndOption", "Use Common Phone Profile Setting"),
		plain("dndStatus", "false"), plain("isActive", "true"), plain("isDualMode", "false"), plain("phoneSuite", "Default"),
		plain("phoneServiceDisplay", "Default"), plain("isProtected", "false"), plain("mtpRequired", "false"),
		blank("sshUserId"), blank("sshPwd").with(writeOnly | unlisted), blank("digestUser"), plain("hotlineDevice", "false"),
		plain("alwaysUsePrimeLine", "Default"), plain("alwaysUsePrimeLineForVoiceMessage", "Default"),
	},
}

var userKind = &kind{
	name: "User", keys: []string{"userid"}, criteria: []string{"firstName", "lastName", "userid", "department"},
	fields: []*field{
		blank("firstName"), blank("displayName").with(unlisted), blank("middleName"), blank("lastName"), blank("userid"),
		blank("password").with(writeOnly | unlisted), blank("pin").with(writeOnly | unlisted),
		blank("mailid"), blank("department"), blank("manager"), blank("userLocale"),
		listOf("associatedDevices", ref("device", "Phone").with(bare|weak)),
		ref("primaryExtension", "Line").with(byKeys | bare | weak),
		listOf("associatedGroups", group("userGroup", blank("name"))),
		plain("enableCti", "true"), blank("digestCredentials").with(writeOnly | unlisted),
		named("presenceGroupName", "Standard Presence group").with(unlisted), ref("subscribeCallingSearchSpaceName", "Css"),
		plain("enableMobility", "false"), plain("enableMobileVoiceAccess", "false"), plain("maxDeskPickupWaitTime", "10000"),
		plain("remoteDestinationLimit", "4"), plain("status", "1"), plain("enableEmcc", "false"), plain("homeCluster", "true"),
		plain("imAndPresenceEnable", "false"), named("serviceProfile", ""), blank("directoryUri"), blank("telephoneNumber"),
		blank("title"), blank("mobileNumber"), blank("homeNumber"), blank("pagerNumber"),
	},
}

var lineKind = &kind{
	name: "Line", keys: []string{"pattern", "routePartitionName"},
	criteria: []string{"pattern", "description", "usage", "routePartitionName"},
	fields: []*field{
		blank("pattern"), blank("description"), plain("usage", "Device"), ref("routePartitionName", "RoutePartition"),
		named("aarNeighborhoodName", ""), plain("aarKeepCallHistory", "true"), plain("aarVoiceMailEnabled", "false"),
		forwarding("callForwardAll"), forwarding("callForwardBusy"), forwarding("callForwardBusyInt"),
		forwarding("callForwardNoAnswer", blank("duration")), forwarding("callForwardNoAnswerInt", blank("duration")),
		forwarding("callForwardNotRegistered"), named("callPickupGroupName", ""), plain("autoAnswer", "Auto Answer Off"),
		blank("alertingName"), blank("asciiAlertingName"), named("presenceGroupName", "Standard Presence group"),
		ref("shareLineAppearanceCssName", "Css"), named("voiceMailProfileName", ""), plain("patternPrecedence", "Default"),
		plain("allowCtiControlFlag", "true"), plain("rejectAnonymousCall", "false"),
		listOf("associatedDevices", derived("device", phonesOfLine)),
	},
}

const defaultProduct = "Cisco 8845"

func forwarding(name string, more ...*field) *field {
	fields := []*field{plain("forwardToVoiceMail", "false"), ref("callingSearchSpaceName", "Css"), blank("destination")}
	return group(name, append(fields, more...)...)
}

func patternKind(name, usage string, more ...*field) *kind {
	fields := []*field{
		blank("pattern"), blank("description"), plain("usage", usage), ref("routePartitionName", "RoutePartition"),
		plain("blockEnable", "false"), blank("calledPartyTransformationMask"), blank("callingPartyTransformationMask"),
		plain("useCallingPartyPhoneMask", "Off"), blank("callingPartyPrefixDigits"), named("digitDiscardInstructionName", ""),
		plain("patternUrgency", "false"), blank("prefixDigitsOut"), plain("provideOutsideDialtone", "false"),
	}
	return &kind{
		name: name, keys: []string{"pattern", "routePartitionName"},
		criteria: []string{"pattern", "description", "routePartitionName"}, fields: append(fields, more...),
	}
}

func phoneModel(phone *object) []string { return []string{phone.text("product")} }

func versionStamp(o *object) []string {
	return []string{fmt.Sprintf("{%d-%s}", 1_700_000_000+o.revision, strings.ToUpper(o.uuid))}
}

func partitionClause(css *object) []string {
	var names []string
	for _, partition := range css.values.targets() {
		names = append(names, partition.name())
	}
	return []string{strings.Join(names, ":")}
}

func phonesOfLine(line *object) []string {
	var names []string
	for _, o := range line.referrersInOrder() {
		if o.kind == phoneKind {
			names = append(names, o.name())
		}
	}
	return names
}
