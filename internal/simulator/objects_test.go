package simulator_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

// news describes the changes since the last call, and empties the queue.
func (c *cucm) news() string {
	var lines []string
	for _, change := range c.Changes() {
		line := change.Action + " " + change.Type
		if change.DoGet {
			line += " get"
		}
		for _, tag := range change.Tags {
			if line += " " + tag.Name; tag.Name != "versionStamp" {
				line += "=" + tag.Value
			}
		}
		lines = append(lines, line)
	}
	c.Restart()
	return strings.Join(lines, "; ")
}

const (
	lineKeys  = "<pattern>5000</pattern><routePartitionName>Internal_PT</routePartitionName>"
	phoneName = "<name>SEP01</name>"
)

// startWithPhone has the user ann, who owns SEP01 and its line 5000.
func startWithPhone(t *testing.T) *cucm {
	t.Helper()
	c := start(t, simulator.Options{})
	c.ok("addUser", "<user><userid>ann</userid><lastName>Berg</lastName></user>")
	c.ok("addLine", "<line>"+lineKeys+"</line>")
	c.ok("addPhone", "<phone>"+phoneName+"<devicePoolName>Default</devicePoolName><ownerUserName>ann</ownerUserName><notStored>x</notStored>"+
		"<vendorConfig><a><b>1 &lt; 2</b></a></vendorConfig><lines><line><label>Ann</label><dirn>"+lineKeys+"</dirn></line></lines></phone>")
	c.ok("updateUser", "<userid>ann</userid><associatedDevices><device>SEP01</device></associatedDevices><primaryExtension>"+lineKeys+"</primaryExtension>")
	equal(t, c.news(), "a User get; a Line get; a Phone get; u Line get; u User get")
	return c
}

func TestLifeOfEveryType(t *testing.T) {
	c := start(t, simulator.Options{})
	for kind, key := range keyFields {
		element := strings.ToLower(kind[:1]) + kind[1:]
		tag := func(name, text string) string { return fmt.Sprintf("<%s>%s</%[1]s>", name, text) }
		uuid := c.ok("add"+kind, tag(element, tag(key, "77"))).texts("return")
		equal(t, regexp.MustCompile(`^\{[0-9A-F]{8}(-[0-9A-F]{4}){3}-[0-9A-F]{12}\}$`).MatchString(uuid), true)
		changeUUID := c.Changes()[0].UUID
		equal(t, changeUUID, strings.ToLower(strings.Trim(uuid, "{}")))
		duplicate := c.fault("add"+kind, tag(element, tag(key, "77")), "-239", "duplicate value in a UNIQUE INDEX")
		equal(t, duplicate.texts("faultcode"), "soapenv:Client")

		c.ok("update"+kind, tag(key, "77")+tag("new"+strings.ToUpper(key[:1])+key[1:], "78"))
		equal(t, c.ok("get"+kind, tag("uuid", changeUUID)).texts("return/"+element+"/"+key), "78")
		equal(t, c.ok("list"+kind, tag("searchCriteria", tag(key, "7_"))+"<returnedTags/>").texts("return/"+element+"@uuid"), uuid)
		missing := c.fault("get"+kind, tag(key, "77"), "5007", "Item not valid: The specified "+kind+" was not found")
		equal(t, missing.all("detail/axlError")[0].XMLName.Space, "")

		equal(t, c.ok("remove"+kind, tag("uuid", uuid)).texts("return"), uuid)
		c.fault("get"+kind, tag("uuid", uuid), "5007", "not found")
		c.fault("get"+kind, tag(key, "78"), "5007", "not found")
		equal(t, strings.Replace(c.news(), " versionStamp", "", 1), fmt.Sprintf("a %s get; u %[1]s %s=78; r %[1]s", kind, key))
	}
}

var keyFields = map[string]string{
	"Phone": "name", "User": "userid", "Line": "pattern", "DevicePool": "name", "RoutePartition": "name", "Css": "name",
	"Location": "name", "PhysicalLocation": "name", "Region": "name", "RoutePattern": "pattern", "TransPattern": "pattern",
	"IpPhoneServices": "serviceName", "FacInfo": "name",
}

func TestUpdatesFeedTheQueue(t *testing.T) {
	c := startWithPhone(t)
	for _, tc := range []struct{ operation, content, want string }{
		{"updatePhone", "<name>sep01</name><description>R&amp;D</description>", "u Phone description=R&D versionStamp"},
		{"updatePhone", phoneName + "<description>R&amp;D</description>", "u Phone"},
		{"updatePhone", phoneName + "<description/><dndStatus>t</dndStatus>", "u Phone description= dndStatus=true versionStamp"},
		{"updatePhone", phoneName + "<devicePoolName>harbour_dp</devicePoolName>", "u Phone devicePoolName=Harbour_DP versionStamp"},
		{"updatePhone", phoneName + "<lines/>", "u Phone get; u Line get"},
		{"updateUser", "<userid>ann</userid><password>s3cret</password><pin>1234</pin>", "u User password=s3cret pin=1234"},
		{"updateUser", "<userid>ann</userid><firstName>a</firstName><lastName>b</lastName><mailid>c</mailid>" +
			"<department>d</department><manager>e</manager><title>f</title>", "u User get"},
		{"updateLine", lineKeys + "<callForwardAll><destination>9</destination></callForwardAll>", "u Line get"},
		{"updateLine", lineKeys + "<callForwardAll><forwardToVoiceMail>1</forwardToVoiceMail></callForwardAll>", "u Line get"},
	} {
		c.ok(tc.operation, tc.content)
		equal(t, c.news(), tc.want)
	}
	equal(t, c.ok("getUser", "<userid>ann</userid>").texts("return/user/pin"), "")
	line := c.ok("getLine", lineKeys)
	equal(t, line.texts("return/line/callForwardAll/destination"), "9")
	equal(t, line.texts("return/line/associatedDevices/device"), "")
}

func TestRefusedWritesChangeNothing(t *testing.T) {
	c := startWithPhone(t)
	c.ok("addPhone", "<phone><name>SEP02</name></phone>")
	c.news()
	before := c.call("getPhone", phoneName).body
	const edit = phoneName + "<description>new</description>"
	c.fault("updatePhone", edit+"<devicePoolName>Nowhere</devicePoolName>", "5007", "DevicePool was not found")
	c.fault("updatePhone", edit+"<newName>sep02</newName>", "-239", "duplicate")
	c.fault("updatePhone", edit+"<newName/>", "5003", "needs a name")
	c.fault("updatePhone", edit+"<dndStatus>maybe</dndStatus>", "5003", "true or false")
	c.fault("updatePhone", edit+"<lines><line><label>x</label></line></lines>", "5003", "needs a dirn")
	c.fault("updatePhone", edit+"<lines><lineIdentifier/></lines>", "5003", "only line")
	c.fault("updatePhone", "<description>new</description>", "5003", "uuid or name")
	c.fault("updateCss", "<name>Internal_CSS</name><addMembers><member/></addMembers>", "5003", "whole list")
	c.fault("addPhone", "", "5003", "phone element")
	c.fault("removeDevicePool", "<name>Default</name>", "-692", "Phone SEP01")
	equal(t, c.call("getPhone", phoneName).body, before)
	equal(t, c.news(), "")
}

func TestReferencesFollowARename(t *testing.T) {
	c := startWithPhone(t)
	pool := c.ok("updateDevicePool", "<name>Default</name><newName>Main</newName>").texts("return")
	c.ok("updateRoutePartition", "<name>Internal_PT</name><newName>Inside</newName>")
	line := c.ok("updateLine", "<pattern>5000</pattern><routePartitionName>Inside</routePartitionName><newPattern>5001</newPattern>").texts("return")
	c.ok("updatePhone", phoneName+"<newName>SEP09</newName>")
	equal(t, len(c.Changes()), 4)

	phone := c.ok("getPhone", "<name>SEP09</name>")
	for path, want := range map[string]string{
		"devicePoolName": "Main", "devicePoolName@uuid": pool, "lines/line/index": "1", "lines/line/dirn@uuid": line,
		"lines/line/dirn/pattern": "5001", "lines/line/dirn/routePartitionName": "Inside", "vendorConfig/a/b": "1 < 2",
	} {
		equal(t, phone.texts("return/phone/"+path), want)
	}
	equal(t, c.ok("getUser", "<userid>ann</userid>").texts("return/user/associatedDevices/device"), "SEP09")
	equal(t, c.ok("getLine", "<uuid>"+line+"</uuid>").texts("return/line/associatedDevices/device"), "SEP09")
	equal(t, c.ok("getCss", "<name>National_CSS</name>").texts("return/css/clause"), "Inside:PSTN_PT")
	c.fault("getLine", "<pattern>5001</pattern>", "5007", "Line was not found")
}

func TestRemovalUpdatesReferrers(t *testing.T) {
	c := startWithPhone(t)
	c.ok("removeLine", lineKeys)
	equal(t, c.news(), "r Line; u User get; u Phone get")
	equal(t, len(c.ok("getPhone", phoneName).all("return/phone/lines/line")), 0)
	c.ok("removeUser", "<userid>ann</userid>")
	equal(t, c.news(), "r User; u Phone get")
	equal(t, c.ok("getPhone", phoneName).texts("return/phone/ownerUserName"), "")

	c = startWithPhone(t)
	c.ok("removePhone", phoneName)
	equal(t, c.news(), "r Phone; u User get; u Line get")
	c.ok("removeDevicePool", "<name>Default</name>")
}

func TestGetNarrowsToReturnedTags(t *testing.T) {
	c := startWithPhone(t)
	phone := c.ok("getPhone", phoneName+"<returnedTags><lines><line><label/></line></lines><name/></returnedTags>").all("return/phone")[0]
	equal(t, len(phone.Children), 2)
	equal(t, len(phone.all("lines/line")[0].Children), 1)
	equal(t, phone.texts("lines/line/label"), "Ann")
}

func TestList(t *testing.T) {
	c := start(t, simulator.Options{})
	for _, user := range []string{"a_b", "axb", "a.c", "b"} {
		c.ok("addUser", "<user><userid>"+user+"</userid></user>")
	}
	c.ok("updateUser", "<userid>axb</userid><firstName>X</firstName>")
	const tags = "<returnedTags><userid/><associatedDevices/></returnedTags>"
	for _, tc := range []struct{ criteria, window, want string }{
		{"<userid>%</userid><firstName/>", "", "a_b|axb|a.c|b"},
		{"<userid>A_B</userid>", "", "a_b|axb"},
		{`<userid>a\_b</userid>`, "", "a_b"},
		{"<userid>a.%</userid>", "", "a.c"},
		{"<userid>%b</userid><firstName>%</firstName>", "", "axb"},
		{"<userid>%</userid>", "<skip>1</skip><first>2</first>", "axb|a.c"},
		{"<userid>%</userid>", "<skip>1</skip>", "a_b|axb|a.c|b"},
		{"<userid>%</userid>", "<skip>9</skip><first>2</first>", ""},
	} {
		n := c.ok("listUser", "<searchCriteria>"+tc.criteria+"</searchCriteria>"+tags+tc.window)
		equal(t, n.texts("return/user/userid"), tc.want)
		equal(t, len(n.all("return/user/associatedDevices"))+len(n.all("return/user/lastName")), 0)
	}
	const everyone = "<searchCriteria><userid>%</userid></searchCriteria>"
	c.fault("listUser", tags, "5003", "searchCriteria")
	c.fault("listUser", "<searchCriteria><userid>%</userid><title>x</title></searchCriteria>"+tags, "5003", "searchCriteria")
	c.fault("listUser", everyone, "5003", "returnedTags")
	c.fault("listUser", everyone+tags+"<first>-1</first>", "5003", "first")
}

func TestTooLargeAListAdvisesASizeThatFits(t *testing.T) {
	const limit = 2000
	c := start(t, simulator.Options{Phones: 50, ReplyLimit: limit})
	const query = "<searchCriteria><name>%</name></searchCriteria><returnedTags><name/></returnedTags>"
	message := c.fault("listPhone", query, "-1", "Query request too large.").texts("faultstring")
	var rows int
	_, err := fmt.Sscanf(message, "Query request too large. Total rows matched: 50 rows. Suggestive Row Fetch: less than %d rows", &rows)
	check(t, err)
	body := c.call("listPhone", fmt.Sprintf("%s<first>%d</first>", query, rows)).body
	equal(t, strings.Count(body, "<phone "), rows)
	equal(t, len(body) <= limit, true)
	c.fault("listPhone", fmt.Sprintf("%s<first>%d</first>", query, rows+1), "-1", "too large")
}

func TestRemovingAServiceUpdatesTenThousandPhones(t *testing.T) {
	c := start(t, simulator.Options{Phones: 10_000})
	c.ok("removeIpPhoneServices", "<serviceName>"+simulator.DefaultService+"</serviceName>")
	changes := c.Changes()
	equal(t, len(changes), 10_001)
	equal(t, changes[0].Action+changes[0].Type, "rIpPhoneServices")
	phones := map[string]bool{}
	for _, change := range changes {
		if change.Type == "Phone" && change.Action == "u" && change.DoGet {
			phones[change.UUID] = true
		}
	}
	equal(t, len(phones), 10_000)
	phone := c.ok("getPhone", "<uuid>"+changes[1].UUID+"</uuid>")
	equal(t, len(phone.all("return/phone/services/service")), 0)
	equal(t, phone.texts("return/phone/lines/line/dirn/pattern"), "10001")
}
