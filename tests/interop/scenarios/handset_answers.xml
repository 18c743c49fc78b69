<?xml version="1.0" encoding="UTF-8"?>
<!-- A VoLTE handset is called, and rings only once the caller has confirmed its bearer. -->
<scenario name="handset">
  <recv request="INVITE">
    <action>
      <ereg regexp="[^ ].*" search_in="hdr" header="Via:" check_it="true" assign_to="via"/>
      <ereg regexp="[^ ].*" search_in="hdr" header="From:" check_it="true" assign_to="from"/>
      <ereg regexp="[^ ].*" search_in="hdr" header="To:" check_it="true" assign_to="to"/>
      <ereg regexp="a=rtpmap:([0-9]+) AMR-WB" search_in="body" check_it="true" assign_to="seen,type"/>
      <ereg regexp="Supported: 100rel, precondition" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="a=des:qos mandatory local sendrecv" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 183 Session Progress
      Via: [$via]
      From: [$from]
      To: [$to];tag=handset
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:handset@[local_ip]:[local_port]>
      Require: 100rel, precondition
      RSeq: 7
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP [$type]
      a=rtpmap:[$type] AMR-WB/16000/1
      a=fmtp:[$type] mode-change-capability=2;max-red=0
      a=curr:qos local none
      a=curr:qos remote none
      a=des:qos mandatory local sendrecv
      a=des:qos mandatory remote sendrecv
      a=conf:qos remote sendrecv
      a=sendrecv

    ]]>
  </send>
  <recv request="PRACK">
    <action>
      <ereg regexp="RAck: 7 1 INVITE" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0

    ]]>
  </send>
  <recv request="UPDATE">
    <action>
      <ereg regexp="a=curr:qos local sendrecv" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:handset@[local_ip]:[local_port]>
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 2 IN IP4 [local_ip]
      s=-
      c=IN IP4 [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP [$type]
      a=rtpmap:[$type] AMR-WB/16000/1
      a=fmtp:[$type] mode-change-capability=2;max-red=0
      a=curr:qos local sendrecv
      a=curr:qos remote sendrecv
      a=des:qos mandatory local sendrecv
      a=des:qos mandatory remote sendrecv
      a=sendrecv

    ]]>
  </send>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 180 Ringing
      Via: [$via]
      From: [$from]
      To: [$to];tag=handset
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:handset@[local_ip]:[local_port]>
      Require: 100rel
      RSeq: 8
      Content-Length: 0

    ]]>
  </send>
  <recv request="PRACK">
    <action>
      <ereg regexp="RAck: 8 1 INVITE" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0

    ]]>
  </send>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      Via: [$via]
      From: [$from]
      To: [$to];tag=handset
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:handset@[local_ip]:[local_port]>
      Content-Length: 0

    ]]>
  </send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0

    ]]>
  </send>
  <Reference variables="seen"/>
</scenario>
