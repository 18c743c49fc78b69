<?xml version="1.0" encoding="UTF-8"?>
<!-- A VoLTE handset calls with QoS preconditions. A 180 during the pause would fail it. -->
<scenario name="handset">
  <send retrans="500">
    <![CDATA[
      INVITE sip:peer@[remote_ip]:[remote_port] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:+15550100@[local_ip]>;tag=handset
      To: <sip:peer@[remote_ip]>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Max-Forwards: 70
      Contact: <sip:handset@[local_ip]:[local_port]>
      Supported: 100rel, precondition, timer
      Session-Expires: 1800
      Allow: INVITE, ACK, CANCEL, BYE, UPDATE, PRACK
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 104
      a=rtpmap:104 AMR-WB/16000/1
      a=fmtp:104 mode-change-capability=2;max-red=0
      a=curr:qos local none
      a=curr:qos remote none
      a=des:qos mandatory local sendrecv
      a=des:qos optional remote sendrecv
      a=inactive

    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="183" rrs="true">
    <action>
      <ereg regexp="[^ ].*" search_in="hdr" header="RSeq:" check_it="true" assign_to="rseq"/>
      <ereg regexp="Require: 100rel, precondition" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="a=curr:qos remote none" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="a=conf:qos remote sendrecv" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send retrans="500">
    <![CDATA[
      PRACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:+15550100@[local_ip]>;tag=handset
      To: <sip:peer@[remote_ip]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 PRACK
      Max-Forwards: 70
      RAck: [$rseq] 1 INVITE
      Content-Length: 0

    ]]>
  </send>
  <recv response="200"/>
  <pause milliseconds="300"/>
  <send retrans="500">
    <![CDATA[
      UPDATE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:+15550100@[local_ip]>;tag=handset
      To: <sip:peer@[remote_ip]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 UPDATE
      Max-Forwards: 70
      Contact: <sip:handset@[local_ip]:[local_port]>
      Require: precondition
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 2 IN IP4 [local_ip]
      s=-
      c=IN IP4 [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 104
      a=rtpmap:104 AMR-WB/16000/1
      a=fmtp:104 mode-change-capability=2;max-red=0
      a=curr:qos local sendrecv
      a=curr:qos remote sendrecv
      a=des:qos mandatory local sendrecv
      a=des:qos mandatory remote sendrecv
      a=sendrecv

    ]]>
  </send>
  <recv response="200">
    <action>
      <ereg regexp="CSeq: 3 UPDATE" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="a=curr:qos remote sendrecv" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="a=sendrecv" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <recv response="180"/>
  <recv response="200">
    <action>
      <ereg regexp="CSeq: 1 INVITE" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="Session-Expires: 1800;refresher=uac" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:+15550100@[local_ip]>;tag=handset
      To: <sip:peer@[remote_ip]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Max-Forwards: 70
      Content-Length: 0

    ]]>
  </send>
  <pause milliseconds="3000"/>
  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:+15550100@[local_ip]>;tag=handset
      To: <sip:peer@[remote_ip]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 4 BYE
      Max-Forwards: 70
      Content-Length: 0

    ]]>
  </send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
